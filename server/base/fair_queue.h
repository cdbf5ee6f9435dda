// Queues that take turns so that each gets the same CPU time: start-time fair queueing. The next
// turn goes to the queue that has used the least. So a queue that needs less than its share goes
// first, and waits only for the turn that is under way. One thread at a time.

#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <map>
#include <unordered_map>
#include <utility>

namespace faltung {

// A Queue needs only the method empty(), so it may be another FairQueue. Keys are mere names.
template <typename Queue>
class FairQueue {
 public:
  using Duration = std::chrono::nanoseconds;

  bool empty() const { return line_.empty(); }

  // Gives the key's queue, to which the caller must add something.
  Queue& Enter(const void* key) {
    ForgetIdle();
    Member& member = members_[key];
    if (member.queue.empty()) {
      member.used = std::max(member.used, fair_use_ - kCredit);
      line_.emplace(member.used, &member);
    }
    return member.queue;
  }

  // Calls `take` on the queue whose turn it is, and gives the result.
  template <typename Take>
  auto TakeFromFirst(Take take) {
    // Charge leaves a member at its old place in the line.
    while (line_.begin()->first < line_.begin()->second->used) {
      auto place = line_.extract(line_.begin());
      place.key() = place.mapped()->used;
      line_.insert(std::move(place));
    }
    Member& first = *line_.begin()->second;
    const Duration advance = std::max(first.used - served_use_, Duration(0));
    served_use_ += advance;
    fair_use_ = std::max(served_use_, fair_use_ - advance);
    auto taken = take(first.queue);
    if (first.queue.empty()) line_.erase(line_.begin());
    return taken;
  }

  // Counts the time that a turn has taken. Gives the key's queue.
  Queue& Charge(const void* key, Duration time) {
    Member& member = members_[key];
    member.used += time;
    fair_use_ += time / (std::ssize(line_) + (member.queue.empty() ? 1 : 0));
    return member.queue;
  }

 private:
  // A queue that was empty may catch up on this much of the time that it has left to the others.
  static constexpr Duration kCredit = std::chrono::milliseconds(3);
  static constexpr size_t kMinIdleKept = 4096;

  struct Member {
    Queue queue;
    Duration used{0};
  };

  // Only when the table has doubled, which makes the cost constant per entry.
  void ForgetIdle() {
    if (members_.size() < 2 * members_after_sweep_ + kMinIdleKept) return;
    std::erase_if(members_, [](const auto& item) { return item.second.queue.empty(); });
    members_after_sweep_ = members_.size();
  }

  std::unordered_map<const void*, Member> members_;
  std::multimap<Duration, Member*> line_;  // The members whose queues are not empty.
  // The most that any member had used when its turn came.
  Duration served_use_ = kCredit;
  // Where newcomers enter, before their credit. It runs ahead while they alone get turns, so that
  // an endless series of them starves nobody, and falls back once the others get turns again.
  Duration fair_use_ = kCredit;
  size_t members_after_sweep_ = 0;
};

}  // namespace faltung
