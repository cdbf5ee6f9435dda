faltung_library(faltung_rpc
  SOURCES
    call.cc
    dispatcher.cc
    event_loop.cc
    write_and_read.cc
    library_log.cc
    supervisor.cc
  LIBRARIES faltung_monitoring faltung::grpc)
