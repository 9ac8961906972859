// Calls to the server. The key is kept for this tab only, and never goes in an address.

const STORED_KEY = "guardq-key";

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasKey = () => sessionStorage.getItem(STORED_KEY) !== null;

export const forgetKey = () => sessionStorage.removeItem(STORED_KEY);

/** A header holds bytes. */
export const keepKey = (key) =>
  sessionStorage.setItem(STORED_KEY, String.fromCharCode(...new TextEncoder().encode(key.trim())));

export async function call(path, { body, seconds }) {
  const request = {
    headers: hasKey() ? { "x-api-key": sessionStorage.getItem(STORED_KEY) } : {},
    signal: AbortSignal.timeout(seconds * 1000),
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  };
  let response, answer;
  try {
    response = await fetch(path, request);
    answer = await response.json();
  } catch {
    throw new Refused(0, "The server does not answer. Check that guardq serve is running.");
  }
  if (!response.ok) throw new Refused(response.status, answer.message);
  return answer;
}
