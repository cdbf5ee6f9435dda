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

// Doubles from `first` until the server falls behind, and then halves the gap until that is within
// 5%. Gives the most streams that it kept up with, which may be 0.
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
