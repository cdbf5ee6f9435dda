faltung_program(faltung-bench
  SOURCES engine_bench.cc
  LIBRARIES faltung_test_support benchmark::benchmark)

# These three are for scripts/bench. The peers are linked into nothing else.
faltung_program(echo-server SOURCES echo_server.cc LIBRARIES faltung_proto absl::synchronization)
set_target_properties(echo-server PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

find_library(ZITA_CONVOLVER zita-convolver)
if(ZITA_CONVOLVER)
  faltung_program(engine-probe
    SOURCES engine_probe.cc
    LIBRARIES faltung_test_support nlohmann_json::nlohmann_json ${ZITA_CONVOLVER})
  set_target_properties(engine-probe PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endif()

find_library(LIQUID_DSP liquid)
if(LIQUID_DSP)
  faltung_program(rate-probe SOURCES rate_probe.cc LIBRARIES faltung_test_support ${LIQUID_DSP})
  set_target_properties(rate-probe PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endif()
