// Messages on the terminal: escaping, formatting, notices and a status line. Any thread may print.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "client/common/notice.h"

namespace faltung {

// Makes text from a file or a server harmless: control characters, those that reorder a line, and
// bytes that are not UTF-8 become escapes such as \x1b.
std::string Printable(std::string_view text);

// Writes a line to standard error, after the program's name and through Printable.
void Complain(std::string_view line);

// Prints the error that ends the program, as Complain does.
void Complain(const absl::Status& error);

// For a program that reads these lines: from now on they start with the number of a gRPC code in
// place of the program's name, as in "5: there is no such filter". A notice has the code 0. Call
// this before there are other threads.
void PrintCodes();
bool PrintsCodes();

// Prints a notice as Complain does, with "warning: " before a warning.
void Notify(const Notice& notice);

// The same, unless this has printed that text before, as it may have for another of many files.
void NotifyOnce(const Notice& notice);

// Hides the status line and all notices but warnings. Call this before there are other threads.
void BeQuiet();

// The first 40 bytes of a text, in quotes.
std::string Excerpt(std::string_view text);

// For example "1 tap" or "2 taps".
std::string Count(int64_t count, std::string_view noun);

// For example "-6.0 dB", for a linear 0.5.
std::string Decibels(double gain);

// One line on standard error that is written over and over, if that is a terminal. A message takes
// its place.
class StatusLine {
 public:
  StatusLine();
  ~StatusLine() { Show(""); }
  StatusLine(const StatusLine&) = delete;
  StatusLine& operator=(const StatusLine&) = delete;

  bool is_visible() const { return is_visible_; }
  void Show(std::string_view text);

 private:
  bool is_visible_;
};

}  // namespace faltung
