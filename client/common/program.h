// What the command-line clients have in common.

#pragma once

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/synchronization/mutex.h>
#include <fmt/format.h>
#include <malloc.h>

#include <CLI/CLI.hpp>
#include <cmath>
#include <csignal>
#include <cstdint>
#include <optional>
#include <string>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung {

// Prepares the process, and gives the exit status that `run` returns.
template <typename Run>
int Main(Run run) {
  // A closed pipe and a file that is too large become errors of the write that met them.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // Debian's Abseil tracks the order of gRPC's locks, and glibc gives every large message's memory
  // back to the kernel. Both cost much time.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  try {
    return run();
  } catch (const std::bad_alloc&) {
    Complain(absl::OutOfRangeError("out of memory"));
  } catch (const std::exception& error) {
    Complain(absl::UnknownError(error.what()));
  }
  return 1;
}

// Prints what went wrong, if anything did. Gives 0 for success, 2 for wrong usage, and otherwise 1.
inline int ReportOutcome(const absl::Status& status) {
  if (status.ok() || IsClosedPipe(status)) return 0;
  Complain(status);
  return IsBadUsage(status) ? 2 : 1;
}

// Adds a flag for a whole number from `least` to `most`.
template <typename T>
CLI::Option* AddCount(CLI::App& app, const std::string& flag, T& value, const std::string& unit,
                      int64_t least, int64_t most, const std::string& help) {
  return app.add_option(flag, value, help)
      ->type_name(unit)
      ->check(CLI::Range(least, most).description(""));
}

// Adds a flag for a finite number, from `least` on.
template <typename T>
CLI::Option* AddNumber(CLI::App& app, const std::string& flag, T& value, const std::string& unit,
                       double least, const std::string& help) {
  const auto check = [least](const std::string& text) -> std::string {
    double number = 0;
    if (!absl::SimpleAtod(text, &number) || !std::isfinite(number)) {
      return text + " is not a finite number";
    }
    return number >= least ? "" : fmt::format("{} is less than {:g}", text, least);
  };
  return app.add_option(flag, value, help)->type_name(unit)->check(check);
}

// Takes a unit, in any case, off the end of a flag's value. False if it is not there.
inline bool RemoveUnit(std::string& text, const std::string& unit) {
  if (!absl::AsciiStrToLower(text).ends_with(unit)) return false;
  text.resize(text.size() - unit.size());
  return true;
}

// Adds a flag for a frequency, which may be written like 48k, 2.4M or 44.1kHz.
template <typename T>
CLI::Option* AddHertz(CLI::App& app, const std::string& flag, T& value, double least,
                      const std::string& help) {
  return AddNumber(app, flag, value, "HZ", least, help)->transform([](const std::string& text) {
    std::string number = text;
    RemoveUnit(number, "hz");
    // An exponent is exact, where multiplying 44.1 by 1000 need not be.
    const char* exponent = RemoveUnit(number, "k")                            ? "e3"
                           : number.ends_with('M') && RemoveUnit(number, "m") ? "e6"
                                                                              : "";
    number = std::string(absl::StripAsciiWhitespace(number)) + exponent;
    double hz = 0;
    return absl::SimpleAtod(number, &hz) ? fmt::format("{}", hz) : text;
  });
}

// Parses the command line. Gives an exit status if the program should end now, because the help,
// the version or a usage error has been printed.
inline std::optional<int> Parse(CLI::App& app, int argc, char** argv) {
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0 || !PrintsCodes()) return app.exit(error) == 0 ? 0 : 2;
    return ReportOutcome(BadUsage("{}", error.what()));
  }
  return std::nullopt;
}

}  // namespace faltung
