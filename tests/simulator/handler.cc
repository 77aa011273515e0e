// The CPU's stand-in for XLA's PTX call. It hands the configuration and XLA's own buffers to gpu.py.

#include <string_view>
#include <vector>

#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

// Writes a message after a fault.
using Serve = bool (*)(const char* text, size_t length, size_t count, void** data, size_t* sizes, char* message);

constexpr size_t kMessageBytes = 4096;
static Serve serve;

extern "C" void set_server(Serve server) { serve = server; }

static ffi::Error call(ffi::RemainingArgs operands, ffi::RemainingRets results, std::string_view configuration) {
  std::vector<void*> data;
  std::vector<size_t> sizes;
  const auto add = [&](ffi::AnyBuffer buffer) {
    data.push_back(buffer.untyped_data());
    sizes.push_back(buffer.size_bytes());
  };
  for (size_t index = 0; index < operands.size(); ++index) add(*operands.get<ffi::AnyBuffer>(index));
  for (size_t index = 0; index < results.size(); ++index) add(**results.get<ffi::AnyBuffer>(index));
  char message[kMessageBytes] = {};
  if (serve(configuration.data(), configuration.size(), data.size(), data.data(), sizes.data(), message)) {
    return ffi::Error::Success();
  }
  return ffi::Error::Internal(message);
}

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    simulated_launch, call,
    ffi::Ffi::Bind().RemainingArgs().RemainingRets().Attr<std::string_view>("configuration"));
