// The arguments and flags that faltung apply and faltung convolve share.

#pragma once

#include <CLI/CLI.hpp>

#include "client/cli/apply_options.h"

namespace faltung::cli {

// Adds IN, OUT and the flags. Parsing sets `options`, which must outlive the command.
void DefineJob(CLI::App& apply, ApplyOptions& options);

}  // namespace faltung::cli
