cmake_minimum_required(VERSION 3.20)
project(mg_msgs LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR "Tickgrid's ROS messages need a C++ compiler. Install one, for example "
                      "with `sudo apt install build-essential`, and try again.")
endif()
enable_language(C CXX)

if(SKBUILD)
  include(cmake/find_ros_wheels.cmake)
endif()

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(service_msgs QUIET)
if(NOT service_msgs_FOUND)
  message(FATAL_ERROR "Tickgrid needs ROS 2 Jazzy or Kilted. This ROS has no service_msgs, so it "
                      "is Humble or older. In a shell that has not sourced it, `make run` brings "
                      "its own ROS.")
endif()

# ROS from wheels exports include folders that existed only where it was built.
foreach(package builtin_interfaces service_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    foreach(folder IN LISTS folders)
      if(NOT EXISTS "${folder}")
        set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
      endif()
    endforeach()
  endif()
endforeach()

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces)
ament_export_dependencies(rosidl_default_runtime)

if(SKBUILD)
  include(cmake/install_python_packages.cmake)
endif()

ament_package()
