/** The bytes of pictures and recordings. No guard reads them, and one screenshot would break the limit on text. */

import { isRecord } from "../request.ts";

export function withoutMedia(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutMedia);
  if (!isRecord(value)) return value;
  const kept = Object.entries(value).filter(([key]) => key !== "data" || !isMedia(value));
  return Object.fromEntries(kept.map(([key, inner]) => [key, withoutMedia(inner)]));
}

/** Puts them back into what is left of `original` after its cuts. */
export function withMedia(cleaned: unknown, original: unknown): unknown {
  if (Array.isArray(cleaned) && Array.isArray(original))
    return cleaned.map((one, at) => withMedia(one, original[at]));
  if (!isRecord(cleaned) || !isRecord(original)) return cleaned;
  const fields = Object.entries(cleaned).map(([key, inner]) => [key, withMedia(inner, original[key])]);
  return Object.fromEntries(isMedia(original) ? [...fields, ["data", original.data]] : fields);
}

function isMedia({ type, data }: Record<string, unknown>): boolean {
  return (type === "image" || type === "audio") && typeof data === "string" && !/[^\w+/=]/.test(data);
}
