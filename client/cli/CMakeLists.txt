faltung_program(faltung
  SOURCES
    apply.cc
    convolve.cc
    filter_commands.cc
    filter_source.cc
    job_flags.cc
    main.cc
    private_server.cc
    progress.cc
    server_commands.cc
    signal_input.cc
    signal_output.cc
    switch_schedule.cc
  LIBRARIES faltung_version faltung_plot faltung_health_proto nlohmann_json::nlohmann_json)
faltung_optimize_less(faltung)
