find_package(GTest CONFIG REQUIRED)
find_package(benchmark CONFIG REQUIRED)
include(GoogleTest)

faltung_library(faltung_test_support
  SOURCES support/property_trial.cc support/reference.cc support/scene_model.cc
          support/stream_harness.cc support/stream_model.cc
  LIBRARIES faltung_session GTest::gmock_main)

function(faltung_test_program name)
  faltung_program(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE faltung_test_support)
  # The tests themselves need not be fast, and so they compile in half the time.
  target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O1>)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endfunction()

# faltung_test(NAME SOURCES file... [LIBRARIES library...] [PREFIX of-the-test-names])
function(faltung_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" PREFIX "")
  faltung_test_program(${name} ${arg_UNPARSED_ARGUMENTS})
  gtest_discover_tests(${name} TEST_PREFIX "${arg_PREFIX}" DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                       DISCOVERY_TIMEOUT 60 PROPERTIES TIMEOUT 900 LABELS ${name})
endfunction()

faltung_test(dsp_test SOURCES
  server/dsp/arena_test.cc
  server/dsp/buffer_test.cc
  server/dsp/convolver_test.cc
  server/dsp/format_kernels_test.cc
  server/dsp/plan_test.cc
  server/dsp/resample_test.cc
  server/dsp/spatial_test.cc
  server/dsp/textbook_test.cc)

faltung_test(base_test SOURCES
  server/base/process_limits_test.cc
  server/base/scheduler_test.cc
  server/base/task_test.cc
  server/base/worker_pool_test.cc)

faltung_test(filter_test SOURCES
  server/filter/builder_test.cc
  server/filter/cache_test.cc
  server/filter/derived_test.cc)

faltung_test(catalog_test SOURCES server/catalog/catalog_test.cc LIBRARIES faltung_catalog)

# As one test, so that its cases share a PostgreSQL.
faltung_test_program(store_test SOURCES server/store/store_test.cc LIBRARIES faltung_catalog)
target_compile_definitions(store_test PRIVATE FALTUNG_ROOT="${PROJECT_SOURCE_DIR}")
add_test(NAME store_test COMMAND store_test)

faltung_test(session_test SOURCES
  server/session/budget_test.cc
  server/session/cases_test.cc
  server/session/errors_test.cc
  server/session/planning_test.cc
  server/session/property_test.cc
  server/session/rate_change_test.cc
  server/session/scene_test.cc
  server/session/stages_test.cc
  server/session/switch_test.cc)

# On its own, because it replaces operator new and counts locks.
faltung_test(steady_state_test SOURCES server/session/steady_state_test.cc)
target_link_options(steady_state_test PRIVATE -Wl,--wrap=pthread_mutex_lock)

faltung_test(rpc_test SOURCES
  server/rpc/call_test.cc
  server/rpc/event_loop_test.cc
  server/rpc/message_memory_test.cc
  server/rpc/supervisor_test.cc
  LIBRARIES faltung_rpc faltung_proto)

faltung_test(access_test SOURCES server/access/token_file_test.cc LIBRARIES faltung_access)

faltung_test(wire_test SOURCES server/wire/fields_test.cc LIBRARIES faltung_wire)

faltung_test(batch_test SOURCES
  server/batch/clip_gate_test.cc
  server/batch/outbox_test.cc
  server/batch/request_queue_test.cc
  LIBRARIES faltung_batch)

faltung_test(services_test SOURCES server/services/property_test.cc
  LIBRARIES faltung_client faltung_server)

faltung_test(client_test SOURCES
  client/lib/batch_test.cc
  client/lib/client_test.cc
  client/lib/replay_test.cc
  client/lib/scene_driver_test.cc
  client/lib/shared_cases_test.cc
  LIBRARIES faltung_client faltung_server)
target_compile_definitions(client_test PRIVATE FALTUNG_ROOT="${PROJECT_SOURCE_DIR}")

faltung_test(common_test SOURCES client/common/archive_test.cc client/common/terminal_test.cc
  LIBRARIES faltung_common)

faltung_test(audio_test SOURCES
  client/audio/reader_test.cc
  client/audio/tuner_test.cc
  client/audio/writer_test.cc
  LIBRARIES faltung_audio)

faltung_test(filters_test SOURCES
  client/filters/frequency_response_test.cc
  client/filters/text/filter_text_test.cc
  LIBRARIES faltung_filters)

faltung_test(plot_test SOURCES client/plot/decay_test.cc client/plot/spectrum_test.cc
  LIBRARIES faltung_plot)

faltung_test(load_test SOURCES client/load/load_test.cc)
target_include_directories(load_test PRIVATE ${PROJECT_SOURCE_DIR})

# Debian's grpcio and scipy belong to the system's interpreter, which need not be first on the PATH.
find_program(FALTUNG_PYTHON python3 HINTS /usr/bin REQUIRED)
file(GLOB e2e_tests CONFIGURE_DEPENDS e2e/test_*.py)
foreach(file IN LISTS e2e_tests)
  cmake_path(GET file STEM name)
  add_test(NAME e2e.${name} COMMAND ${FALTUNG_PYTHON} -m pytest -q -rs -p no:cacheprovider ${file})
  set_tests_properties(e2e.${name} PROPERTIES TIMEOUT 900 ENVIRONMENT
    "FALTUNG_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY};PYTHONDONTWRITEBYTECODE=1")
endforeach()

# The JavaScript package and the console, in Node and in Chromium.
file(GLOB web_tests CONFIGURE_DEPENDS web/*.test.js)
foreach(file IN LISTS web_tests)
  cmake_path(GET file STEM name)
  add_test(NAME web.${name} COMMAND node ${file})
  set_tests_properties(web.${name} PROPERTIES TIMEOUT 900
                       ENVIRONMENT FALTUNG_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endforeach()

# The manual's C++ examples, as a program that test_docs.py runs.
file(GLOB pages CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/docs/*.md)
set(examples ${CMAKE_CURRENT_BINARY_DIR}/manual/examples.inc)
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/manual)
add_custom_command(OUTPUT ${examples}
  COMMAND ${FALTUNG_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/e2e/manual.py ${examples}
  DEPENDS e2e/manual.py ../README.md ${pages} VERBATIM)
add_custom_target(manual_examples_sources DEPENDS ${examples})
add_dependencies(faltung_generated manual_examples_sources)
faltung_program(manual_examples SOURCES e2e/manual_examples.cc LIBRARIES faltung_client)
faltung_optimize_less(manual_examples)
add_dependencies(manual_examples manual_examples_sources)
target_include_directories(manual_examples PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
set_target_properties(manual_examples PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_subdirectory(bench)
add_subdirectory(fuzz)
