faltung_library(faltung_batch
  SOURCES
    batch.cc
    batch_stream.cc
    outbox.cc
    request_queue.cc
  LIBRARIES faltung_handler)
