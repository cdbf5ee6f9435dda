// Describes the routes in OpenAPI 3.0. The schemas of the proto's messages come from the proto.

#pragma once

#include <string>
#include <vector>

#include "client/web/routes.h"

namespace faltung::web {

std::string DescribeApi(const std::vector<Route>& routes);

}  // namespace faltung::web
