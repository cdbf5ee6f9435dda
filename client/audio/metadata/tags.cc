#include "client/audio/metadata/tags.h"

#include <absl/strings/str_join.h>
#include <apetag.h>
#include <attachedpictureframe.h>
#include <flacpicture.h>
#include <id3v1tag.h>
#include <id3v2tag.h>
#include <opusfile.h>
#include <taglib.h>
#include <tbytevectorstream.h>
#include <tiostream.h>
#include <tpropertymap.h>
#include <vorbisfile.h>
#include <xiphcomment.h>

#include <algorithm>
#include <array>
#include <memory>
#include <set>
#include <utility>

#include "client/audio/io/bytes.h"

namespace faltung::audio {
namespace {

namespace id3 = TagLib::ID3v2;

TagLib::ByteVector ToVector(std::string_view bytes) {
  return {bytes.data(), static_cast<unsigned int>(bytes.size())};
}

std::string FromVector(const TagLib::ByteVector& bytes) { return {bytes.begin(), bytes.end()}; }

// Lets TagLib read and write a FileRange. TagLib's own file streams would not notice a full disk.
class TagLibStream final : public TagLib::IOStream {
#if TAGLIB_MAJOR_VERSION >= 2
  using Offset = TagLib::offset_t;
  using Start = TagLib::offset_t;
#else
  using Offset = long;
  using Start = unsigned long;
#endif

 public:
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
  Offset at_ = 0;  // Apart from the range's own cursor, which is libsndfile's.
};

// TagLib reads some tags only from a file.
class BytesAsFile final : private TagLib::ByteVectorStream, public TagLib::File {
 public:
  explicit BytesAsFile(std::string_view bytes)
      : ByteVectorStream(ToVector(bytes)), TagLib::File(static_cast<IOStream*>(this)) {}

  TagLib::Tag* tag() const override { return nullptr; }
  TagLib::AudioProperties* audioProperties() const override { return nullptr; }
  bool save() override { return false; }
};

TagLib::String ToTagLib(const std::string& text) { return {text, TagLib::String::UTF8}; }

Tags FromProperties(const TagLib::PropertyMap& properties) {
  Tags tags;
  for (const auto& [name, values] : properties) {
    for (const TagLib::String& value : values) {
      if (!value.isEmpty()) tags[name.to8Bit(true)].push_back(value.to8Bit(true));
    }
  }
  return tags;
}

void Overrule(Tags tags, Metadata& metadata) {
  tags.merge(metadata.tags);
  metadata.tags = std::move(tags);
}

TagLib::PropertyMap ToProperties(const Tags& tags) {
  TagLib::PropertyMap properties;
  for (const auto& [name, values] : tags) {
    for (const std::string& value : values) properties[ToTagLib(name)].append(ToTagLib(value));
  }
  return properties;
}

void NoteRefused(const TagLib::PropertyMap& refused, Losses& losses) {
  for (const auto& [name, values] : refused) losses.push_back("the tag " + name.to8Bit(true));
}

Picture FromFlacPicture(const TagLib::FLAC::Picture& picture) {
  return {picture.type(), picture.mimeType().to8Bit(true), picture.description().to8Bit(true),
          FromVector(picture.data())};
}

// A file may give any number as a picture's type, but only those up to 20 have a meaning.
int KnownType(const Picture& picture) {
  return picture.type >= 0 && picture.type <= 20 ? picture.type : 0;
}

std::unique_ptr<TagLib::FLAC::Picture> ToFlacPicture(const Picture& picture) {
  auto block = std::make_unique<TagLib::FLAC::Picture>();
  block->setType(static_cast<TagLib::FLAC::Picture::Type>(KnownType(picture)));
  block->setMimeType(ToTagLib(picture.mime_type));
  block->setDescription(ToTagLib(picture.description));
  block->setData(ToVector(picture.data));
  return block;
}

void ReadComment(TagLib::Ogg::XiphComment& comment, Metadata& metadata) {
  Overrule(FromProperties(comment.properties()), metadata);
  for (const TagLib::FLAC::Picture* picture : comment.pictureList())
    metadata.AddPicture(FromFlacPicture(*picture));
}

std::unique_ptr<TagLib::File> OpenOgg(TagLibStream& stream, Container codec) {
  if (codec == Container::kOpus) return std::make_unique<TagLib::Ogg::Opus::File>(&stream, false);
  return std::make_unique<TagLib::Ogg::Vorbis::File>(&stream, false);
}

// Null if the file has no Vorbis comment.
TagLib::Ogg::XiphComment* CommentOf(const TagLib::File& file) {
  return file.isValid() ? dynamic_cast<TagLib::Ogg::XiphComment*>(file.tag()) : nullptr;
}

// Whether filtering makes the frame false, because it gives levels or places in the encoded stream.
bool IsStaleFrame(const id3::Frame& frame) {
  constexpr std::array kIds = {"RVA2", "RVAD", "RGAD", "EQU2", "EQUA", "MLLT",
                               "ASPI", "SEEK", "TSIZ", "AENC", "RBUF"};
  const std::string id = FromVector(frame.frameID());
  return std::find(kIds.begin(), kIds.end(), id) != kIds.end() ||
         (id == "PRIV" && (frame.toString() == "PeakValue" || frame.toString() == "AverageLevel"));
}

}  // namespace

void ReadId3v2(std::string_view bytes, Metadata& metadata) {
  BytesAsFile file(bytes);
  id3::Tag tag(&file, 0);
  Overrule(FromProperties(tag.properties()), metadata);
  // Chapters, ratings and the like stay in the tag, for an output that has ID3 too.
  tag.setProperties({});
  std::set<std::string> other_ids;
  const std::vector<id3::Frame*> frames(tag.frameList().begin(), tag.frameList().end());
  for (id3::Frame* frame : frames) {
    const auto* picture = dynamic_cast<const id3::AttachedPictureFrame*>(frame);
    if (picture != nullptr) {
      metadata.AddPicture({picture->type(), picture->mimeType().to8Bit(true),
                           picture->description().to8Bit(true), FromVector(picture->picture())});
    }
    if (picture != nullptr || IsStaleFrame(*frame) || frame->frameID() == "TDAT" ||
        frame->frameID() == "TIME") {
      tag.removeFrame(frame);
    } else {
      other_ids.insert(FromVector(frame->frameID()));
    }
  }
  if (!other_ids.empty())
    metadata.Add({Container::kMpeg, absl::StrJoin(other_ids, " "), FromVector(tag.render())});
}

void ReadId3v1(std::string_view bytes, Metadata& metadata) {
  BytesAsFile file(bytes);
  metadata.tags.merge(FromProperties(TagLib::ID3v1::Tag(&file, 0).properties()));
}

void ReadApeTag(std::string_view bytes, Metadata& metadata) {
  BytesAsFile file(bytes);
  const TagLib::APE::Tag tag(&file, std::max<int64_t>(0, std::ssize(bytes) - 32));
  metadata.tags.merge(FromProperties(tag.properties()));
  for (const auto& [name, item] : tag.itemListMap()) {
    if (!name.startsWith("COVER ART")) continue;
    // The picture follows the name of its file.
    const std::string value = FromVector(item.binaryData());
    const std::string data(Slice(value, value.find('\0') + 1));
    metadata.AddPicture({name == "COVER ART (FRONT)" ? 3 : 0,
                         data.starts_with("\x89PNG") ? "image/png" : "image/jpeg", "", data});
  }
}

void ReadXiphComment(std::string_view block, Metadata& metadata) {
  TagLib::Ogg::XiphComment comment(ToVector(block));
  ReadComment(comment, metadata);
}

void ReadFlacPicture(std::string_view block, Metadata& metadata) {
  TagLib::FLAC::Picture picture;
  if (picture.parse(ToVector(block))) metadata.AddPicture(FromFlacPicture(picture));
}

void ReadOggTags(FileRange& file, Container codec, Metadata& metadata) {
  TagLibStream stream(file);
  const std::unique_ptr<TagLib::File> ogg = OpenOgg(stream, codec);
  if (TagLib::Ogg::XiphComment* comment = CommentOf(*ogg)) ReadComment(*comment, metadata);
}

std::string MakeId3v2(const Metadata& metadata, Losses& losses) {
  // The frames that are kept as they are come from the input's first tag that had any.
  std::string_view base;
  for (const NativeChunk& chunk : metadata.chunks) {
    if (chunk.container != Container::kMpeg) continue;
    if (!base.empty()) losses.push_back(chunk.Describe());
    if (base.empty()) base = chunk.body;
  }
  if (base.empty() && metadata.tags.empty() && metadata.pictures.empty()) return "";
  BytesAsFile file(base);
  const auto tag =
      base.empty() ? std::make_unique<id3::Tag>() : std::make_unique<id3::Tag>(&file, 0);
  NoteRefused(tag->setProperties(ToProperties(WithCommonNames(metadata.tags))), losses);
  for (const Picture& picture : metadata.pictures) {
    auto frame = std::make_unique<id3::AttachedPictureFrame>();
    frame->setType(static_cast<id3::AttachedPictureFrame::Type>(KnownType(picture)));
    frame->setMimeType(ToTagLib(picture.mime_type));
    frame->setDescription(ToTagLib(picture.description));
    frame->setPicture(ToVector(picture.data));
    tag->addFrame(frame.release());
  }
  return FromVector(tag->render());
}

std::string MakeXiphComment(const Tags& tags, Losses& losses) {
  TagLib::Ogg::XiphComment comment;
  NoteRefused(comment.setProperties(ToProperties(tags)), losses);
  return FromVector(comment.render(/*addFramingBit=*/false));
}

std::string MakeFlacPicture(const Picture& picture) {
  return FromVector(ToFlacPicture(picture)->render());
}

void WriteOggTags(const Metadata& metadata, FileRange& file, Container codec, Losses& losses) {
  if (metadata.tags.empty() && metadata.pictures.empty()) return;
  TagLibStream stream(file);
  const std::unique_ptr<TagLib::File> ogg = OpenOgg(stream, codec);
  TagLib::Ogg::XiphComment* comment = CommentOf(*ogg);
  if (comment != nullptr) {
    NoteRefused(comment->setProperties(ToProperties(metadata.tags)), losses);
    for (const Picture& picture : metadata.pictures)
      comment->addPicture(ToFlacPicture(picture).release());
  }
  if (comment == nullptr || !ogg->save()) losses.push_back("the tags");
}

Tags WithCommonNames(Tags tags) {
  // ffmpeg stores a comment in FLAC and Ogg under this name.
  if (tags.contains("DESCRIPTION") && !tags.contains("COMMENT")) {
    tags["COMMENT"] = std::move(tags.extract("DESCRIPTION").mapped());
  }
  return tags;
}

}  // namespace faltung::audio
