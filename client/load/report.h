// The results of faltung-load as text, JSON and a page.

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/load/trial.h"

namespace faltung::load {

struct Report {
  // After a search: the trial at the capacity, or else the one that ended the search.
  Trial trial;
  std::optional<int> capacity;
  std::vector<Trial> search;  // Without their timelines.
};

// One line about a step of a search.
std::string DescribeAttempt(const Trial& trial);

std::string ToText(const Report& report);
std::string ToJson(const Report& report);
// Returns a self-contained HTML page.
std::string ToHtml(const Report& report);

}  // namespace faltung::load
