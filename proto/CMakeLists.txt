include(../cmake/find_grpc.cmake)
# Sanitizers tell gRPC's code from ours by its shared libraries.
if(FALTUNG_STATIC_GRPC AND CMAKE_BUILD_TYPE STREQUAL Release)
  include(../cmake/static_grpc.cmake)
endif()
get_target_property(protobuf_includes protobuf::libprotobuf INTERFACE_INCLUDE_DIRECTORIES)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

add_custom_target(faltung_generated)

# faltung_proto_library(TARGET FOLDER NAME [WITH_STUBS]): the messages of FOLDER/NAME.proto.
function(faltung_proto_library target folder name)
  cmake_parse_arguments(PARSE_ARGV 3 arg WITH_STUBS "" "")
  set(stem ${CMAKE_CURRENT_BINARY_DIR}/${name})
  set(files ${stem}.pb.cc ${stem}.pb.h)
  set(outputs --cpp_out ${CMAKE_CURRENT_BINARY_DIR})
  if(arg_WITH_STUBS)
    list(APPEND files ${stem}.grpc.pb.cc ${stem}.grpc.pb.h)
    list(APPEND outputs --grpc_out ${CMAKE_CURRENT_BINARY_DIR}
                        --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN})
  endif()
  add_custom_command(
    OUTPUT ${files}
    COMMAND protobuf::protoc -I ${folder} -I ${protobuf_includes} ${outputs} ${folder}/${name}.proto
    DEPENDS ${folder}/${name}.proto
    VERBATIM)
  add_custom_target(${target}_sources DEPENDS ${stem}.pb.cc)
  add_dependencies(faltung_generated ${target}_sources)
  add_library(${target} STATIC ${files})
  add_dependencies(${target} ${target}_sources)
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_BINARY_DIR}>)
  target_link_libraries(${target} PUBLIC faltung::grpc)
  faltung_optimize_less(${target})
endfunction()

faltung_proto_library(faltung_proto ${CMAKE_CURRENT_SOURCE_DIR} faltung/v1/faltung WITH_STUBS)
set_target_properties(faltung_proto PROPERTIES EXPORT_NAME proto POSITION_INDEPENDENT_CODE ON)

# Apart from the client library, whose users may have these messages too.
if(FALTUNG_BUILD_PROGRAMS)
  find_path(GRPC_PROTO_FOLDER grpc/health/v1/health.proto
            PATHS ${CMAKE_SYSTEM_PREFIX_PATH} PATH_SUFFIXES share/grpc-proto REQUIRED)
  faltung_proto_library(faltung_health_proto ${GRPC_PROTO_FOLDER} grpc/health/v1/health)
  foreach(version v1 v1alpha)
    faltung_proto_library(faltung_reflection_${version} ${GRPC_PROTO_FOLDER}
                          grpc/reflection/${version}/reflection)
  endforeach()
endif()
