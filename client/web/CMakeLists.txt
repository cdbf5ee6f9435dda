# Debian 12 also has Boost 1.81, but installing that removes scipy, which depends on 1.74. Beast 1.74
# has a fault in its timeouts, which http/socket.h does without.
find_package(Boost 1.74 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)

file(GLOB assets CONFIGURE_DEPENDS console/*.html console/*.css console/*.js console/*.svg
     ${PROJECT_SOURCE_DIR}/client/js/*.js)
add_custom_command(OUTPUT assets.cc
  COMMAND ${CMAKE_COMMAND} -DOUTPUT=assets.cc "-DFILES=${assets}" -P ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake
  DEPENDS embed.cmake ${assets} VERBATIM)
set_property(SOURCE ${CMAKE_CURRENT_BINARY_DIR}/assets.cc PROPERTY SKIP_UNITY_BUILD_INCLUSION ON)

faltung_library(faltung_web
  SOURCES
    ${CMAKE_CURRENT_BINARY_DIR}/assets.cc
    file_jobs.cc
    gateway.cc
    http/exchange.cc
    http/listener.cc
    http/socket.cc
    http/url.cc
    http/web_socket.cc
    job_report.cc
    openapi.cc
    origins.cc
    routes.cc
    scene_relay.cc
    stream_relay.cc
    tickets.cc
    upstream.cc
  LIBRARIES faltung_version faltung_common Boost::headers OpenSSL::SSL ${RE2_LIBRARY}
            nlohmann_json::nlohmann_json)
target_include_directories(faltung_web SYSTEM PRIVATE ${RE2_INCLUDE_DIR})
if(Boost_VERSION VERSION_LESS 1.81)
  target_compile_definitions(faltung_web PUBLIC BOOST_BEAST_USE_STD_STRING_VIEW)
endif()

faltung_program(faltung-web SOURCES main.cc LIBRARIES faltung_web)
faltung_optimize_less(faltung-web main.cc)
