// Writes the sounds of scripts/demo: a plucked tune, and the impulse response of a made-up room.

#include <array>
#include <cmath>
#include <iostream>
#include <numbers>
#include <random>
#include <string>
#include <vector>

#include "client/audio/writing/audio_writer.h"
#include "client/lib/status.h"

namespace faltung {
namespace {

constexpr int kRate = 48000;

std::vector<float> Tune() {
  constexpr std::array kSemitones = {0, 4, 7, 12, 7, 4, 0};
  constexpr int kNoteFrames = kRate / 4;
  std::vector<float> tune;
  for (const int semitone : kSemitones) {
    const double hz = 330 * std::exp2(semitone / 12.0);
    for (int n = 0; n < kNoteFrames; ++n) {
      const double t = static_cast<double>(n) / kRate;
      double sample = 0;
      for (int k = 1; k <= 6; ++k) {
        sample += std::sin(2 * std::numbers::pi * k * hz * t) * std::exp(-(25 + 5 * k) * t) / k;
      }
      tune.push_back(static_cast<float>(0.25 * sample));
    }
  }
  return tune;
}

// The direct sound, and 20 ms later noise that falls by 60 dB in 1.5 s, different for each ear.
std::vector<float> Room() {
  constexpr double kSeconds = 1.5;
  std::mt19937 random(1);
  std::uniform_real_distribution<double> noise(-0.02, 0.02);
  std::vector<float> room(static_cast<size_t>(2 * kSeconds * kRate));
  room[0] = room[1] = 0.7F;
  for (size_t i = 2 * kRate / 50; i < room.size(); ++i) {
    const double t = static_cast<double>(i) / (2 * kRate);
    room[i] = static_cast<float>(noise(random) * std::pow(10, -3 * t / kSeconds));
  }
  return room;
}

absl::Status Save(const std::string& path, const std::vector<float>& samples, int channel_count) {
  ASSIGN_OR_RETURN(const auto destination, audio::ChooseDestination(path, {}, audio::Header::kWav));
  ASSIGN_OR_RETURN(const auto writer, audio::AudioWriter::Create(destination, channel_count, kRate,
                                                                 std::ssize(samples)));
  RETURN_IF_ERROR(writer->Write(std::as_bytes(std::span(samples))));
  return writer->Finish();
}

}  // namespace
}  // namespace faltung

int main(int argc, char** argv) {
  if (argc != 3) {
    std::cerr << "Usage: faltung-demo-sounds TUNE.wav ROOM.wav\n";
    return 2;
  }
  absl::Status status = faltung::Save(argv[1], faltung::Tune(), 1);
  status.Update(faltung::Save(argv[2], faltung::Room(), 2));
  if (!status.ok()) std::cerr << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
