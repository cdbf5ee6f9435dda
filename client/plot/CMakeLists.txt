faltung_library(faltung_plot
  SOURCES
    chart.cc
    filter_plot.cc
  LIBRARIES faltung_filters)
