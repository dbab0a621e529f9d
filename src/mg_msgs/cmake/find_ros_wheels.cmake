# Under pip, ROS is the set of wheels in the build environment.
find_package(Python3 REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND ${Python3_EXECUTABLE} -c
          "import ament_package, pathlib; print(pathlib.Path(ament_package.__file__).parents[4])"
  OUTPUT_VARIABLE ros_prefix OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
list(PREPEND CMAKE_PREFIX_PATH ${ros_prefix})
set(ENV{AMENT_PREFIX_PATH} ${ros_prefix})
file(RELATIVE_PATH python_dir ${SKBUILD_DATA_DIR} ${SKBUILD_PLATLIB_DIR})
set(PYTHON_INSTALL_DIR ${python_dir} CACHE INTERNAL "")
