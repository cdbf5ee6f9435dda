export const Code = /** @type {const} */ ({
  CANCELLED: 1,
  UNKNOWN: 2,
  INVALID_ARGUMENT: 3,
  DEADLINE_EXCEEDED: 4,
  NOT_FOUND: 5,
  ALREADY_EXISTS: 6,
  PERMISSION_DENIED: 7,
  RESOURCE_EXHAUSTED: 8,
  FAILED_PRECONDITION: 9,
  UNIMPLEMENTED: 12,
  INTERNAL: 13,
  UNAVAILABLE: 14,
  DATA_LOSS: 15,
  UNAUTHENTICATED: 16,
});

export class FaltungError extends Error {
  /** @param {number} code @param {string} message */
  constructor(code, message, retryDelayMs = 0) {
    super(message);
    this.name = "FaltungError";
    this.code = code;
    this.retryDelayMs = retryDelayMs;
  }
}

/** @param {string} message */
export const invalid = (message) => new FaltungError(Code.INVALID_ARGUMENT, message);

/**
 * A misspelt option would otherwise give a wrong result without a word.
 * @param {object} unknown The options that are left when the known ones have been taken.
 */
export function refuseUnknown(unknown) {
  const [name] = Object.keys(unknown);
  if (name !== undefined) throw invalid(`there is no option ${name}`);
}

/**
 * JSON would turn NaN into null, which the server takes for the default.
 * @param {Record<string, number>} numbers By their names.
 */
export function checkFinite(numbers) {
  for (const [name, value] of Object.entries(numbers)) {
    if (!Number.isFinite(value)) throw invalid(`${name} is ${value}; give a finite number`);
  }
}

/** @param {ArrayLike<number>} values @param {number} channels */
export function checkFrames(values, channels) {
  const isFlat = typeof values?.length === "number" && typeof (values[0] ?? 0) === "number";
  if (!isFlat) throw invalid("samples must be one array of numbers, with the channels interleaved");
  if (values.length % channels !== 0) {
    throw invalid(`${values.length} samples are not whole frames of ${channels} channels`);
  }
}
