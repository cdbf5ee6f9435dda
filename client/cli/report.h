// Describes a filter, in a table, as JSON or in a plot.

#pragma once

#include <absl/status/status.h>

#include <nlohmann/json.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "client/filters/filter_data.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung::cli {

enum class Style { kText, kJson };

using Json = nlohmann::ordered_json;
using Table = std::vector<std::vector<std::string>>;

// These write to standard output.
absl::Status Print(std::string_view text);
absl::Status PrintJson(const Json& json);
absl::Status PrintTable(const Table& table);

// The fields that a filter has before it is registered.
v1::Filter DescriptionOf(const std::string& name, const filters::FilterData& data);

std::string ChannelsOf(const v1::Filter& filter);
std::string RateOf(const v1::Filter& filter);
std::string LengthOf(const v1::Filter& filter);
Table Describe(const v1::Filter& filter);
Json ToJson(const v1::Filter& filter);

// Prints `json` or `table`, whichever suits the style, with what the taps show: their peak gain,
// onset and routing, and the figures of a room.
absl::Status PrintAnalysis(const filters::FilterData& data, Style style, Json json, Table table);

absl::Status Plot(const v1::Filter& filter, const filters::FilterData& data,
                  const std::string& path);

}  // namespace faltung::cli
