// Another program, whose standard output this one reads. No shell is involved.
//
// The program runs in a session of its own, so that Ctrl-C and Ctrl-Z do not reach it. The kernel
// kills it when the thread that started it ends, however that happens.

#pragma once

#include <absl/status/statusor.h>
#include <sys/types.h>
#include <unistd.h>

#include <csignal>
#include <memory>
#include <string>
#include <vector>

#include "client/common/input_file.h"

namespace faltung {

class Subprocess {
 public:
  struct Options {
    // Descriptors for the program's standard input and error. They stay the caller's.
    int input = STDIN_FILENO;
    int errors = STDERR_FILENO;
    // If set, the program gets only the variables, written "NAME=value", that this accepts.
    bool (*passes_variable)(std::string_view variable) = nullptr;
    std::vector<std::string> more_variables;
    std::string folder;  // The program's working folder, unless this is empty.
  };

  // The first word of `command` is a path, or a name on the PATH. NOT_FOUND means that there is no
  // such program.
  static absl::StatusOr<std::unique_ptr<Subprocess>> Start(std::vector<std::string> command,
                                                           const Options& options);

  // Kills the program, unless Wait has seen it end.
  ~Subprocess();

  InputFile& output() { return output_; }

  // Waits for the program's end, and gives whether its exit status was 0. Call it at most once.
  bool Wait();
  void Signal(int number) const { kill(pid_, number); }

 private:
  Subprocess(int output, const std::string& name) : output_(output, "the output of " + name) {}

  InputFile output_;
  pid_t pid_ = -1;
};

// The path of the program of this name that is beside the running one, or else the bare name.
std::string FindOwnProgram(const std::string& name);

}  // namespace faltung
