faltung_program(faltung-load
  SOURCES
    driver.cc
    load_call.cc
    load_stream.cc
    main.cc
    report.cc
    scene_signal.cc
    signal.cc
    trial.cc
    verifier.cc
  LIBRARIES faltung_version faltung_plot nlohmann_json::nlohmann_json)
faltung_optimize_less(faltung-load main.cc)
