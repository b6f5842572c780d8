# Stands in for a Slicer build tree. As Slicer's macro does, this one copies the listed files into one folder, by their
# paths from the calling folder, and installs that folder.
set(Slicer_USE_FILE "${CMAKE_BINARY_DIR}/Nothing.cmake")
set(Slicer_EXTENSION_GENERATE_CONFIG "${Slicer_USE_FILE}")
set(Slicer_EXTENSION_CPACK "${Slicer_USE_FILE}")
file(WRITE "${Slicer_USE_FILE}" "")

function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(MY "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  if(MY_UNPARSED_ARGUMENTS OR NOT MY_NAME OR NOT MY_SCRIPTS)
    message(FATAL_ERROR "Wrong arguments: ${ARGN}")
  endif()
  foreach(file IN LISTS MY_SCRIPTS MY_RESOURCES)
    configure_file("${file}" "${CMAKE_BINARY_DIR}/lib/qt-scripted-modules/${file}" COPYONLY)
  endforeach()
  install(DIRECTORY "${CMAKE_BINARY_DIR}/lib/qt-scripted-modules/" DESTINATION qt-scripted-modules)
endfunction()

function(slicer_add_python_unittest)
  cmake_parse_arguments(MY "" "SCRIPT" "" ${ARGN})
  if(NOT EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${MY_SCRIPT}")
    message(FATAL_ERROR "No such test: ${MY_SCRIPT}")
  endif()
endfunction()
