// The oldest fields of XLA's C interface, from jaxlib's xla/ffi/api/c_api.h. Within a major version XLA only
// appends fields, so these serve any jaxlib, and the build need not install one. A test compares the two files.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rtgo::xla {

constexpr int kMajorVersion = 0;
constexpr int kMetadataExtension = 1;
constexpr int kInternalError = 13;

struct Error;

struct Extension {
  size_t struct_size;
  int type;
  Extension* next;
};

struct Version {
  size_t struct_size;
  Extension* extension_start;
  int major_version, minor_version;
};

struct Metadata {
  size_t struct_size;
  Version api_version;
  uint32_t traits;
  int64_t state_type_id;
};

struct MetadataExtension {
  Extension extension_base;
  Metadata* metadata;
};

struct ErrorReport {
  size_t struct_size;
  Extension* extension_start;
  const char* message;
  int errc;
};

struct Api {
  size_t struct_size;
  Extension* extension_start;
  Version api_version;
  const void* internal_api;
  Error* (*create_error)(ErrorReport*);
};

struct Buffer {
  size_t struct_size;
  Extension* extension_start;
  int dtype;
  void* data;
  int64_t rank;
  int64_t* dims;
};

struct Buffers {
  size_t struct_size;
  Extension* extension_start;
  int64_t size;
  int* types;
  const Buffer** items;
};

struct CallFrame {
  size_t struct_size;
  Extension* extension_start;
  const Api* api;
  void* ctx;
  int stage;
  Buffers args, rets;
};

// Answers a call that only asks what the handler is, and tells whether this was one.
// A minor version only appends fields, so the handler serves its caller's.
inline bool describe(const CallFrame& frame) {
  if (!frame.extension_start || frame.extension_start->type != kMetadataExtension) return false;
  Metadata& metadata = *reinterpret_cast<MetadataExtension*>(frame.extension_start)->metadata;
  metadata.api_version = {sizeof(Version), nullptr, kMajorVersion, frame.api->api_version.minor_version};
  metadata.traits = 0;
  metadata.state_type_id = 0;
  return true;
}

inline Error* fail(const CallFrame& frame, const char* message) {
  ErrorReport report{offsetof(ErrorReport, errc) + sizeof(int), nullptr, message, kInternalError};
  return frame.api->create_error(&report);
}

}  // namespace rtgo::xla
