#include "client/cli/tracks.h"

#include <absl/algorithm/container.h>
#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <unordered_map>
#include <utility>

#include "client/audio/raw/sigmf.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung::cli {
namespace {

namespace fs = std::filesystem;

// Whether a file in an input folder counts as an input. Of a SigMF pair, only the metadata does.
bool HasAudioExtension(const std::string& name, const ApplyOptions& options) {
  constexpr const char* kWithHeader =
      ".wav .wave .bwf .rf64 .w64 .aif .aiff .aifc .caf .au .snd .flac .ogg .oga .opus .spx .mp3 "
      ".mp2 .m4a .m4b .m4r .mp4 .aac .alac .3ga .3gp .webm .weba .mka .wma .wv .ape .tta .tak .mpc "
      ".shn .dsf .dff .ac3 .eac3 .dts .amr .sph .voc .sigmf .sigmf-meta ";
  const std::string extension = ExtensionOf(name);
  // macOS keeps a file's attributes beside it, with "._" before its name.
  if (extension.empty() || name.starts_with("._")) return false;
  return audio::IqTypeOf(name) ||
         absl::StrContains(options.raw_type ? ".raw .pcm .bin .dbl " : kWithHeader,
                           extension + " ");
}

// A SigMF pair counts as its metadata, which is written last.
std::string MainFileOf(const std::string& path) {
  return audio::SigmfPathsOf(path).value_or(audio::SigmfPaths{.meta = path}).meta;
}

class Lister {
 public:
  explicit Lister(const ApplyOptions& options) : options_(options) {}

  absl::StatusOr<TrackList> List() && {
    for (const std::string& path : options_.inputs) {
      if (path == "-") return BadUsage("standard input has no name for its output in --out-dir");
      if (std::error_code error; !fs::is_directory(path, error)) {
        // A pattern matches both files of a SigMF pair.
        const std::string main_file = MainFileOf(path);
        if (main_file == path || !absl::c_linear_search(options_.inputs, main_file))
          AddTrack(path, fs::path(path).filename());
        continue;
      }
      // A second run would take the outputs of the first for inputs.
      if (IdentityOf(path) == out_dir_)
        return BadUsage("{} is an input and the output folder; choose another --out-dir", path);
      const size_t found_before = track_count_ + list_.bad_folders.size();
      AddFolder(path, "");
      if (track_count_ + list_.bad_folders.size() == found_before)
        list_.bad_folders.emplace_back(path,
                                       BadInput("{} holds no file with an audio extension", path));
    }
    RETURN_IF_ERROR(CheckOutputs());
    if (options_.skips_existing) SkipCompleteAlbums();
    return std::move(list_);
  }

 private:
  // `place` is the folder's path within the output folder.
  void AddFolder(const fs::path& folder, const fs::path& place) {
    // A link may lead back to a folder that is being listed.
    std::string identity = IdentityOf(folder);
    if (absl::c_linear_search(open_folders_, identity) || identity == out_dir_) return;
    std::error_code error;
    std::vector<std::string> names;
    for (fs::directory_iterator entry(folder, error); entry != fs::directory_iterator();
         entry.increment(error))
      names.push_back(entry->path().filename());
    if (error)
      list_.bad_folders.emplace_back(folder, SystemError("read", folder.string(), error.value()));
    std::ranges::sort(names, IsNaturallyBefore);
    open_folders_.push_back(std::move(identity));
    for (const std::string& name : names) {
      const fs::file_status status = fs::status(folder / name, error);
      if (fs::is_directory(status)) {
        AddFolder(folder / name, place / name);
      } else if (!fs::is_other(status) && HasAudioExtension(name, options_)) {
        AddTrack(folder / name, place / name);
      }
    }
    open_folders_.pop_back();
  }

  void AddTrack(const std::string& input, fs::path place) {
    if (!options_.extension.empty()) place.replace_extension(options_.extension);
    std::error_code error;
    const auto bytes = static_cast<int64_t>(fs::file_size(input, error));
    size_t album = list_.albums.size();
    if (options_.is_album)
      album = albums_by_folder_.try_emplace(IdentityOf(FolderOf(input)), album).first->second;
    if (album == list_.albums.size()) list_.albums.emplace_back();
    list_.albums[album].push_back({input, options_.out_dir / place, error ? 0 : bytes});
    ++track_count_;
  }

  absl::Status CheckOutputs() const {
    // The user's name for each file that is read, and the input of each that is written.
    std::unordered_map<std::string, const std::string*> read;
    std::unordered_map<std::string, const std::string*> written;
    const std::vector<std::string> filter_files = options_.all_filter_files();
    for (const std::string& path : filter_files) read[IdentityOf(path)] = &path;
    for (const Album& album : list_.albums) {
      for (const Track& track : album) read[IdentityOf(track.input)] = &track.input;
    }
    for (const Album& album : list_.albums) {
      for (const Track& track : album) {
        std::string identity = IdentityOf(track.output);
        if (read.contains(identity)) {
          return BadUsage("the output {} would replace the input {}; choose another --out-dir",
                          track.output, *read[identity]);
        }
        if (const auto [other, is_new] = written.emplace(std::move(identity), &track.input);
            !is_new) {
          return BadUsage(
              "{} and {} would both be written to {}; name the folder above them, whose tree is "
              "kept, or rename one",
              *other->second, track.input, track.output);
        }
      }
    }
    return absl::OkStatus();
  }

  void SkipCompleteAlbums() {
    const auto is_written = [](const Track& track) {
      std::error_code error;
      return fs::is_regular_file(MainFileOf(track.output), error);
    };
    std::erase_if(list_.albums,
                  [&](const Album& album) { return std::ranges::all_of(album, is_written); });
    list_.skipped_count = static_cast<int64_t>(track_count_);
    for (const Album& album : list_.albums) list_.skipped_count -= std::ssize(album);
  }

  const ApplyOptions& options_;
  const std::string out_dir_ = IdentityOf(options_.out_dir);
  std::vector<std::string> open_folders_;
  std::map<std::string, size_t> albums_by_folder_;
  size_t track_count_ = 0;
  TrackList list_;
};

}  // namespace

absl::StatusOr<TrackList> ListTracks(const ApplyOptions& options) { return Lister(options).List(); }

std::string IdentityOf(const std::string& path) {
  std::string file = MainFileOf(path);
  if (struct stat info{}; stat(file.c_str(), &info) == 0)
    return fmt::format("{}:{}", info.st_dev, info.st_ino);
  // Without the missing folders, a path such as "new/../a.wav" may lead to a file after all.
  std::error_code error;
  const fs::path plain = fs::weakly_canonical(fs::absolute(FollowLinks(file), error), error);
  if (error) return file;
  return fs::exists(plain, error) ? IdentityOf(plain) : plain.string();
}

bool IsNaturallyBefore(const std::string& a, const std::string& b) {
  // Zeros bring every number to one length.
  const auto key_of = [](const std::string& name) {
    constexpr size_t kDigits = 20;
    std::string key;
    for (size_t at = 0; at < name.size();) {
      const size_t digits = std::min(name.find_first_not_of("0123456789", at), name.size()) - at;
      if (digits > 0) key.append(kDigits - std::min(kDigits, digits), '0').append(name, at, digits);
      if (digits == 0) key += absl::ascii_tolower(name[at]);
      at += std::max<size_t>(1, digits);
    }
    return key;
  };
  const int order = key_of(a).compare(key_of(b));
  return order != 0 ? order < 0 : a < b;
}

}  // namespace faltung::cli
