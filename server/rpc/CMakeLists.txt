faltung_library(faltung_rpc
  SOURCES
    admission.cc
    call.cc
    dispatcher.cc
    event_loop.cc
    fixed_window.cc
    library_log.cc
    message_memory.cc
    supervisor.cc
    transport.cc
    write_and_read.cc
  LIBRARIES faltung_monitoring faltung::grpc)
