// Searches for the most streams that a server keeps up with.

#pragma once

#include <algorithm>
#include <functional>

namespace faltung::load {

enum class Verdict {
  kKeptUp,
  kNarrowlyMissed,  // Perhaps because the machine stalled, so it gets a second try.
  kFellBehind,
  kEndSearch,
};

// Returns the most streams that the server keeps up with, which may be 0. Doubles the count from
// `first` until the server falls behind, and then bisects to within 5%.
inline int FindCapacity(int first, int most, const std::function<Verdict(int streams)>& attempt) {
  int good = 0;
  int bad = most + 1;
  for (int streams = first; bad - good > std::max(1, good / 20);) {
    Verdict verdict = attempt(streams);
    if (verdict == Verdict::kNarrowlyMissed) verdict = attempt(streams);
    if (verdict == Verdict::kEndSearch) break;
    (verdict == Verdict::kKeptUp ? good : bad) = streams;
    streams = bad > most ? std::min(2 * good, most) : (good + bad) / 2;
  }
  return good;
}

}  // namespace faltung::load
