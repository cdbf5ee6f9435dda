faltung_library(faltung_client
  SOURCES
    address.cc
    batch.cc
    batch_threads.cc
    client.cc
    connection.cc
    old_servers.cc
    replay.cc
    resume_policy.cc
    scene.cc
    scene_driver.cc
    stream.cc
    stream_driver.cc
  LIBRARIES faltung_proto absl::cord absl::statusor absl::strings Threads::Threads)

target_include_directories(faltung_client PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
set_target_properties(faltung_client PROPERTIES EXPORT_NAME client POSITION_INDEPENDENT_CODE ON)
target_compile_features(faltung_client PUBLIC cxx_std_20)
add_library(faltung::client ALIAS faltung_client)
