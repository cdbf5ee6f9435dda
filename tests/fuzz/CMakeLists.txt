# faltung_fuzz_target(NAME LIBRARY): a seeded test, and with FALTUNG_FUZZ a libFuzzer program too.
function(faltung_fuzz_target name library)
  faltung_test(${name}_seeded_test SOURCES ${name}_target.cc seeded_test.cc LIBRARIES ${library}
               PREFIX ${name}.)
  if(FALTUNG_FUZZ)
    faltung_program(${name}-fuzzer SOURCES ${name}_target.cc libfuzzer_main.cc
                    LIBRARIES ${library} faltung_test_support)
    target_link_options(${name}-fuzzer PRIVATE -fsanitize=fuzzer)
  endif()
endfunction()

faltung_fuzz_target(stream faltung_handler)
faltung_fuzz_target(batch faltung_wire)
faltung_fuzz_target(scene faltung_wire)
faltung_fuzz_target(audio faltung_audio)
faltung_fuzz_target(file faltung_filters)
faltung_fuzz_target(set_up faltung_filters)
faltung_fuzz_target(sofa faltung_filters)
faltung_fuzz_target(token faltung_access)
faltung_fuzz_target(web faltung_web)
