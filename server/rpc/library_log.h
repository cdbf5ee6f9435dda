// Routes what gRPC and protobuf log into the server's log, so that standard error has one format.

#ifndef FALTUNG_SERVER_RPC_LIBRARY_LOG_H_
#define FALTUNG_SERVER_RPC_LIBRARY_LOG_H_

namespace faltung::rpc {

// Takes effect while it exists. A process makes one, before it starts gRPC.
class LibraryLogCapture {
 public:
  LibraryLogCapture();
  ~LibraryLogCapture();
  LibraryLogCapture(const LibraryLogCapture&) = delete;
  LibraryLogCapture& operator=(const LibraryLogCapture&) = delete;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_LIBRARY_LOG_H_
