// The type checker fails here unless the package's code is what types.d.ts declares.

import * as implementation from "../../client/js/index.js";
import type * as declarations from "../../client/js/types.js";

implementation satisfies typeof declarations;
