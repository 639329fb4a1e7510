# CMake's toolchain for arm64. It takes the place of cargo-zigbuild's own, whose tools it uses.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER $ENV{CC_aarch64_unknown_linux_gnu})
set(CMAKE_ASM_COMPILER $ENV{CC_aarch64_unknown_linux_gnu})
set(CMAKE_CXX_COMPILER $ENV{CXX_aarch64_unknown_linux_gnu})
set(CMAKE_AR $ENV{AR_aarch64_unknown_linux_gnu})
set(CMAKE_RANLIB $ENV{RANLIB_aarch64_unknown_linux_gnu})
set(CMAKE_C_LINKER_DEPFILE_SUPPORTED FALSE)
set(CMAKE_CXX_LINKER_DEPFILE_SUPPORTED FALSE)
# Otherwise zig builds all of libc++ again to link the probe for each of libaom's instruction sets.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)

# This machine's libraries, headers and packages are for another processor.
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)

# libaom-sys passes "aarch64". libaom does not know that name, and would leave out all of its vector code.
set(AOM_TARGET_CPU arm64 CACHE STRING "" FORCE)
# libaom's own flag counts on armv9-a to bring dotprod, which it does not with zig.
set(AOM_SVE2_FLAG -march=armv8.2-a+dotprod+i8mm+sve2)
