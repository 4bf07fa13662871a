# Installs what pyproject.toml describes; cmake/project.py reads it, so nothing is listed twice.
cmake_minimum_required(VERSION 3.16)
project(gr-mhomp LANGUAGES NONE)

function(imports_gnu_radio interpreter result)
    execute_process(COMMAND "${interpreter}" -c "import gnuradio.gr" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    set(${result} FALSE PARENT_SCOPE)
    if(failed EQUAL 0)
        set(${result} TRUE PARENT_SCOPE)
    endif()
endfunction()

find_program(GRCC grcc)

# GNU Radio's own interpreter is the one that its programs name, not the first on the PATH.
if(NOT PYTHON_EXECUTABLE)
    find_program(PYTHON_ON_PATH python3)
    if(GRCC)
        file(STRINGS "${GRCC}" shebang LIMIT_COUNT 1)
        string(REGEX REPLACE "^#! *" "" named "${shebang}")
    endif()
    foreach(candidate IN ITEMS "${named}" /usr/bin/python3 "${PYTHON_ON_PATH}")
        imports_gnu_radio("${candidate}" found)
        if(found)
            set(PYTHON_EXECUTABLE "${candidate}" CACHE FILEPATH "The Python that imports GNU Radio")
            break()
        endif()
    endforeach()
endif()
imports_gnu_radio("${PYTHON_EXECUTABLE}" found)
if(NOT found)
    message(FATAL_ERROR "Found no Python that imports GNU Radio. Install it (sudo apt-get install gnuradio), "
                        "or name one with -DPYTHON_EXECUTABLE=...")
endif()

set(helper "${PROJECT_SOURCE_DIR}/cmake/project.py")
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -B "${helper}" version OUTPUT_VARIABLE version)
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -B "${helper}" missing OUTPUT_VARIABLE missing)
message(STATUS "gr-mhomp ${version} for ${PYTHON_EXECUTABLE}")
if(missing)
    message(WARNING "${missing}")
endif()

# The cache goes by the source's content, so the installed copy finds what this one compiles.
option(COMPILE_KERNELS "Fill the building user's cache of kernels, so that no flowgraph waits for them" ON)
if(COMPILE_KERNELS AND NOT missing)
    add_custom_target(kernels ALL COMMAND "${PYTHON_EXECUTABLE}" -B -m gr_mhomp compile
                      WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" VERBATIM)
endif()

configure_file(cmake/install.cmake.in install.cmake @ONLY)
install(SCRIPT "${PROJECT_BINARY_DIR}/install.cmake")
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake" VERBATIM)

enable_testing()
add_test(NAME dependencies COMMAND "${PYTHON_EXECUTABLE}" -B "${helper}" missing)
add_test(NAME compile_example COMMAND "${PYTHON_EXECUTABLE}" "${GRCC}" -o "${PROJECT_BINARY_DIR}"
                                      "${PROJECT_SOURCE_DIR}/examples/simulation_headless.grc")
add_test(NAME run_example COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_BINARY_DIR}/simulation_headless.py")
set_tests_properties(compile_example PROPERTIES FIXTURES_SETUP example)
set_tests_properties(run_example PROPERTIES FIXTURES_REQUIRED example PASS_REGULAR_EXPRESSION " -3[5-9]\\.[0-9] dB after")
set_tests_properties(compile_example run_example PROPERTIES TIMEOUT 600 ENVIRONMENT
    "PYTHONPATH=${PROJECT_SOURCE_DIR}:$ENV{PYTHONPATH};GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc;PYTHONDONTWRITEBYTECODE=1")
