faltung_program(faltung-bench
  SOURCES engine_bench.cc
  LIBRARIES faltung_test_support benchmark::benchmark)

# These two are for scripts/bench. The peer is linked into nothing else.
faltung_program(echo-server SOURCES echo_server.cc LIBRARIES faltung_proto absl::synchronization)
set_target_properties(echo-server PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

find_library(ZITA_CONVOLVER zita-convolver)
if(ZITA_CONVOLVER)
  faltung_program(engine-probe
    SOURCES engine_probe.cc
    LIBRARIES faltung_test_support nlohmann_json::nlohmann_json ${ZITA_CONVOLVER})
  set_target_properties(engine-probe PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endif()
