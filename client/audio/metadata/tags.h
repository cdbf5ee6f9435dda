// ID3, APE and Vorbis comments, through TagLib, whose types stay behind this header.
//
// A file may have several kinds of tag. ID3v2 and Vorbis comments overrule what was read before
// them, and the others only fill gaps.

#pragma once

#include <string>
#include <string_view>

#include "client/audio/io/file_range.h"
#include "client/audio/metadata/metadata.h"

namespace faltung::audio {

void ReadId3v2(std::string_view bytes, Metadata& metadata);
void ReadId3v1(std::string_view bytes, Metadata& metadata);
void ReadApeTag(std::string_view bytes, Metadata& metadata);
void ReadXiphComment(std::string_view block, Metadata& metadata);
void ReadFlacPicture(std::string_view block, Metadata& metadata);
void ReadOggTags(FileRange& file, Container codec, Metadata& metadata);

// Empty if the metadata has nothing for an ID3v2 tag.
std::string MakeId3v2(const Metadata& metadata, Losses& losses);
std::string MakeXiphComment(const Tags& tags, Losses& losses);
std::string MakeFlacPicture(const Picture& picture);
void WriteOggTags(const Metadata& metadata, FileRange& file, Container codec, Losses& losses);

// Renames the tags that FLAC and Ogg name differently from the other containers.
Tags WithCommonNames(Tags tags);

}  // namespace faltung::audio
