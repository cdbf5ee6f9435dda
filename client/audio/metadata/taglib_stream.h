// Lets TagLib read and write a FileRange. Its own file streams would not notice a full disk.

#ifndef FALTUNG_CLIENT_AUDIO_METADATA_TAGLIB_STREAM_H_
#define FALTUNG_CLIENT_AUDIO_METADATA_TAGLIB_STREAM_H_

#include <taglib.h>
#include <tiostream.h>

#include <algorithm>
#include <string>
#include <string_view>

#include "client/audio/io/file_range.h"

namespace faltung::audio {

inline TagLib::ByteVector ToVector(std::string_view bytes) {
  return {bytes.data(), static_cast<unsigned int>(bytes.size())};
}

inline std::string FromVector(const TagLib::ByteVector& bytes) {
  return {bytes.begin(), bytes.end()};
}

class TagLibStream final : public TagLib::IOStream {
#if TAGLIB_MAJOR_VERSION >= 2
  using Offset = TagLib::offset_t;
  using Start = TagLib::offset_t;
#else
  using Offset = long;
  using Start = unsigned long;
#endif

 public:
  // The stream has a cursor of its own.
  explicit TagLibStream(FileRange& range) : range_(range) {}

  TagLib::FileName name() const override { return range_.name().c_str(); }
  bool readOnly() const override { return false; }
  bool isOpen() const override { return true; }
  Offset tell() const override { return at_; }
  Offset length() override { return range_.size(); }

  void seek(Offset offset, Position origin) override {
    at_ = std::max<Offset>(0, offset + (origin == Beginning ? 0
                                        : origin == Current ? at_
                                                            : length()));
  }

  TagLib::ByteVector readBlock(size_t size) override {
    const std::string bytes = range_.Read(at_, static_cast<int64_t>(size));
    at_ += std::ssize(bytes);
    return ToVector(bytes);
  }

  void writeBlock(const TagLib::ByteVector& bytes) override {
    insert(bytes, at_, bytes.size());
    at_ += bytes.size();
  }

  void insert(const TagLib::ByteVector& bytes, Start start, size_t replaced) override {
    range_.Replace(static_cast<int64_t>(start), static_cast<int64_t>(replaced),
                   {bytes.data(), bytes.size()});
  }

  void removeBlock(Start start, size_t size) override { insert({}, start, size); }
  void truncate(Offset size) override { removeBlock(size, length() - size); }

 private:
  FileRange& range_;
  Offset at_ = 0;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_METADATA_TAGLIB_STREAM_H_
