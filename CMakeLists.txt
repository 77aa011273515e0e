cmake_minimum_required(VERSION 3.20)
project(rtgo_kernels LANGUAGES NONE)

# Without a compiler there is nothing to build, and the package runs on JAX alone.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(WARNING "No GCC or Clang found: rtgo_jax will run without its native back end.")
  return()
endif()

option(RTGO_SANITIZE "Build with AddressSanitizer, UndefinedBehaviorSanitizer and assertions" OFF)

find_package(Threads REQUIRED)
find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Sums are taken modulo their width on purpose: the host proves that the results which are read fit.
add_compile_options(-fwrapv -fno-strict-aliasing -Wall -Wextra -Wno-psabi)
if(RTGO_SANITIZE)
  add_compile_options(-O1 -g1 -UNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

include_directories(kernels)
file(GLOB PROBLEMS CONFIGURE_DEPENDS kernels/*/kernels.cc kernels/*/*/kernels.cc)
add_library(binding OBJECT kernels/common/binding.cc kernels/common/pool.cc)
target_include_directories(binding SYSTEM PRIVATE "${JAXLIB}/include")

# One whole library for each instruction set, so that the linker cannot mix their code.
# They form a package of their own, which a source checkout does not hide.
function(add_kernels name)
  add_library(${name} MODULE ${PROBLEMS} $<TARGET_OBJECTS:binding>)
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_target_properties(${name} PROPERTIES PREFIX "lib" SUFFIX ".so")
  install(TARGETS ${name} LIBRARY DESTINATION rtgo_jax_kernels)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2)
  add_kernels(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=512)
endif()
