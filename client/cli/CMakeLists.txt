faltung_program(faltung
  SOURCES
    apply.cc
    filter_commands.cc
    main.cc
    progress.cc
    server_commands.cc
  LIBRARIES faltung_plot faltung_health_proto nlohmann_json::nlohmann_json)
faltung_optimize_less(faltung main.cc)
