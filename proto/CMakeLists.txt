find_package(Protobuf REQUIRED)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)
# gRPC's own CMake package insists on plugins for every language, which Debian packages apart.
pkg_check_modules(faltung_grpc REQUIRED IMPORTED_TARGET GLOBAL grpc++)

add_custom_target(faltung_generated)

# A library of the messages and stubs of FOLDER/NAME.proto.
function(faltung_proto_library target folder name)
  set(stem ${CMAKE_CURRENT_BINARY_DIR}/${name})
  add_custom_command(
    OUTPUT ${stem}.pb.cc ${stem}.pb.h ${stem}.grpc.pb.cc ${stem}.grpc.pb.h
    COMMAND protobuf::protoc -I ${folder} -I ${Protobuf_INCLUDE_DIRS}
            --cpp_out ${CMAKE_CURRENT_BINARY_DIR} --grpc_out ${CMAKE_CURRENT_BINARY_DIR}
            --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} ${folder}/${name}.proto
    DEPENDS ${folder}/${name}.proto
    VERBATIM)
  add_custom_target(${target}_sources DEPENDS ${stem}.pb.cc)
  add_dependencies(faltung_generated ${target}_sources)
  add_library(${target} STATIC ${stem}.pb.cc ${stem}.grpc.pb.cc)
  add_dependencies(${target} ${target}_sources)
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_BINARY_DIR}>)
  target_link_libraries(${target} PUBLIC protobuf::libprotobuf PkgConfig::faltung_grpc)
endfunction()

faltung_proto_library(faltung_proto ${CMAKE_CURRENT_SOURCE_DIR} faltung/v1/faltung)
set_target_properties(faltung_proto PROPERTIES EXPORT_NAME proto POSITION_INDEPENDENT_CODE ON)

# Apart from the client library, whose users may have these messages too.
if(FALTUNG_BUILD_PROGRAMS)
  find_path(GRPC_PROTO_FOLDER grpc/health/v1/health.proto
            PATHS ${CMAKE_SYSTEM_PREFIX_PATH} PATH_SUFFIXES share/grpc-proto REQUIRED)
  faltung_proto_library(faltung_health_proto ${GRPC_PROTO_FOLDER} grpc/health/v1/health)
  faltung_proto_library(faltung_reflection_proto ${GRPC_PROTO_FOLDER}
                        grpc/reflection/v1alpha/reflection)
endif()
