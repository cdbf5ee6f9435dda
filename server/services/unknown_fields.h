// Measures the unknown fields of a serialized message, without parsing it into memory.

#ifndef FALTUNG_SERVER_SERVICES_UNKNOWN_FIELDS_H_
#define FALTUNG_SERVER_SERVICES_UNKNOWN_FIELDS_H_

#include <google/protobuf/descriptor.h>
#include <google/protobuf/io/coded_stream.h>

#include <cstdint>

namespace faltung::services {

// Reads a message up to the limit of `in`, and gives how many of its bytes are in fields that
// `type` does not have, in nested messages too. It stops where the message is malformed. `type`
// must not contain itself.
int64_t CountUnknownBytes(google::protobuf::io::CodedInputStream& in,
                          const google::protobuf::Descriptor& type);

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_UNKNOWN_FIELDS_H_
