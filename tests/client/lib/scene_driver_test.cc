// A SceneDriver against a toy server that is lost at random moments.
// tests/e2e/test_scene_clients.py resumes a real scene through the library.

#include "client/lib/scene_driver.h"

#include <gtest/gtest.h>

#include <map>

#include "tests/support/reference.h"
#include "tests/support/status_matchers.h"

namespace faltung {
namespace {

constexpr int64_t kToyTailFrames = 10;

// A frame of output is a byte that depends on all that the real one does: on the chunks that still
// ring, and on the chunk before each. A source's id stands for a chunk's content.
std::string ToyAnswer(const std::vector<v1::SceneChunk>& chunks, int64_t frames, int listener) {
  uint64_t hash = listener;
  int64_t age = 0;
  for (size_t i = chunks.size(); i-- > 0 && age < kToyTailFrames + frames;) {
    hash = 31 * hash + chunks[i].sources(0).id() + 7 * (i > 0 ? chunks[i - 1].sources(0).id() : 0);
    age += chunks[i].frame_count();
  }
  std::string bytes;
  for (int64_t k = 0; k < frames; ++k) bytes += static_cast<char>((hash + k) % 251);
  return bytes;
}

// The messages of one answer, cut at random places.
void AppendAnswer(const std::vector<v1::SceneChunk>& chunks, testing::Random& random,
                  std::deque<v1::MixResponse>& responses) {
  for (int listener = 0; listener < 3; ++listener) {
    for (std::string rest = ToyAnswer(chunks, chunks.back().frame_count(), listener);
         !rest.empty();) {
      if (responses.empty() || random.OneIn(2)) responses.emplace_back();
      v1::Mixes& mixes = *responses.back().mutable_mixes();
      mixes.set_chunk_index(std::ssize(chunks) - 1);
      mixes.set_continues(true);
      v1::ListenerMix& mix = *mixes.add_listeners();
      mix.set_id(listener);
      mix.set_samples(rest.substr(0, random.Between(1, 9)));
      rest.erase(0, mix.samples().size());
    }
  }
  responses.back().mutable_mixes()->set_continues(false);
}

TEST(SceneDriver, GivesEachByteOnceAndKeepsOnlyTheChunksThatRing) {
  for (uint64_t seed = 0; seed < 200; ++seed) {
    testing::Random random(seed);
    v1::SceneConfig config;
    config.set_bank("b");
    SceneDriver driver(config, 1000);
    std::vector<v1::SceneChunk> all;
    std::map<std::pair<int64_t, uint64_t>, std::string> heard;
    std::map<std::pair<int64_t, uint64_t>, std::string> expected;
    int64_t frames = 0;

    std::optional<v1::StreamSummary> summary;
    for (int call = 0; !summary; ++call) {
      EXPECT_EQ(driver.StartCall().front().config().bank(), call == 0 ? "b" : "b@1");
      std::deque<v1::MixResponse> responses(1);
      v1::SceneInfo& info = *responses.front().mutable_info();
      info.mutable_bank()->set_name("b");
      info.mutable_bank()->set_revision("1");
      info.set_tail_frame_count(kToyTailFrames);
      std::vector<v1::SceneChunk> received;
      int64_t received_frames = 0;

      do {
        if (all.size() == 30) driver.EndInput();
        if (all.size() < 30 && driver.unanswered_bytes() == 0) {
          EXPECT_LE(driver.kept_chunks(), kToyTailFrames + 2);
          all.emplace_back().set_frame_count(random.Between(1, 12));
          all.back().add_sources()->set_id(random.Between(1, 1000));
          frames += all.back().frame_count();
          driver.AddChunk(all.back());
          for (int id = 0; id < 3; ++id) {
            expected[{std::ssize(all) - 1, id}] = ToyAnswer(all, all.back().frame_count(), id);
          }
        }
        if (v1::MixRequest request; responses.empty() && driver.Next(request) == Step::kRequest) {
          received.push_back(request.chunk());
          received_frames += request.chunk().frame_count();
          AppendAnswer(received, random, responses);
        }
        if (responses.empty())
          responses.emplace_back().mutable_summary()->set_input_frame_count(received_frames);
        const SceneEvent event = testing::Must(driver.Take(responses.front()));
        for (int i = 0; event.mixes != nullptr && i < event.mixes->listeners_size(); ++i) {
          const v1::ListenerMix& mix = event.mixes->listeners(i);
          heard[{event.mixes->chunk_index(), mix.id()}] += mix.samples();
        }
        summary = event.finished;
        responses.pop_front();
      } while (!summary && !random.OneIn(25));
      if (!summary) testing::Must(driver.Fail({absl::UnavailableError("lost")}));
    }
    ASSERT_EQ(heard, expected) << "seed " << seed;
    EXPECT_EQ(summary->input_frame_count(), frames);
  }
}

}  // namespace
}  // namespace faltung
