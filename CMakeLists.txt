cmake_minimum_required(VERSION 3.16.3...3.28.0 FATAL_ERROR)

project(Fshape)

# The catalog's checks read these as literal strings, so the repository's address cannot be a variable.
set(EXTENSION_HOMEPAGE "https://example.org/SlicerFshape")
set(EXTENSION_ICONURL "https://example.org/SlicerFshape/raw/main/Resources/Fshape.png")
set(EXTENSION_SCREENSHOTURLS "https://example.org/SlicerFshape/raw/main/Resources/Screenshots/statistics.png")
set(EXTENSION_CONTRIBUTORS "The Fshape contributors")
set(EXTENSION_DESCRIPTION "Compares surfaces and curves that carry a measurement, such as retinal layers or cartilage with their thickness. It matches one onto another, builds a cohort's average, and shows where groups differ.")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# Both modules share these packages. Slicer installs only what is listed, and nothing from above a module's folder.
file(GLOB_RECURSE package_files RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS fshape/* fshape_slicer/*)
list(FILTER package_files EXCLUDE REGEX "/__pycache__/|/\\.")
set(package_scripts ${package_files})
set(package_resources ${package_files})
list(FILTER package_scripts INCLUDE REGEX "\\.py$")
list(FILTER package_resources EXCLUDE REGEX "\\.py$")
slicerMacroBuildScriptedModule(NAME FshapePackages SCRIPTS ${package_scripts} RESOURCES ${package_resources})

add_subdirectory(FshapeAtlas)
add_subdirectory(FshapeRegistration)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
