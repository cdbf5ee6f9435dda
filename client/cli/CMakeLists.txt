faltung_program(faltung
  SOURCES
    apply.cc
    commands.cc
    filter_source.cc
    flags.cc
    job_filters.cc
    main.cc
    private_server.cc
    signal_output.cc
    switch_schedule.cc
  LIBRARIES faltung_version faltung_plot faltung_health_proto nlohmann_json::nlohmann_json)
faltung_optimize_less(faltung)
