// The arguments and flags that faltung apply and faltung convolve share.

#ifndef FALTUNG_CLIENT_CLI_JOB_FLAGS_H_
#define FALTUNG_CLIENT_CLI_JOB_FLAGS_H_

#include <CLI/CLI.hpp>

#include "client/cli/apply_options.h"

namespace faltung::cli {

// Adds IN, OUT and the flags. Parsing sets `options`, which must outlive the command.
void DefineJob(CLI::App& apply, ApplyOptions& options);

}  // namespace faltung::cli

#endif  // FALTUNG_CLIENT_CLI_JOB_FLAGS_H_
