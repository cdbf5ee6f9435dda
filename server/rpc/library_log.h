// Routes gRPC's log lines into the server's log, so that standard error has one format. Protobuf's
// are dropped: it only reports that a message does not parse, and the call's own line says that
// too.

#pragma once

namespace faltung::rpc {

// The routing lasts for as long as this object. A process makes one, before it starts gRPC.
class LibraryLogCapture {
 public:
  LibraryLogCapture();
  ~LibraryLogCapture();
  LibraryLogCapture(const LibraryLogCapture&) = delete;
  LibraryLogCapture& operator=(const LibraryLogCapture&) = delete;
};

}  // namespace faltung::rpc
