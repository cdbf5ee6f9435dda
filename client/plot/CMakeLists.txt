faltung_library(faltung_plot
  SOURCES
    chart.cc
    curves.cc
    decay.cc
    filter_plot.cc
    frequency_charts.cc
    impulse_response.cc
    room.cc
    spectrum.cc
    time_charts.cc
  LIBRARIES faltung_filters)
