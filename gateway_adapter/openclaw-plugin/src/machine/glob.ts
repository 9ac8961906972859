/** Expands globs as a shell does. Node's own has no bound on its work, and a tool call chooses the pattern. */

import { lstat, opendir } from "node:fs/promises";
import { parse, sep } from "node:path";

// For all the globs of one call together.
const MAX_ENTRIES = 50_000;
const MAX_MATCHES = 5_000;
/** The system looks up no longer path, so the files behind one would stay unseen. */
const MAX_PATH_BYTES = 4095;
/** As a path's last name, it stands for everything below the folder. */
const ALL_BELOW = "***";

const TOKEN = /\[[!^]?\]?[^\]]*\]|./gsu;

export class CannotList extends Error {}

export function isGlob(text: string): boolean {
  return /[*?[]/.test(text);
}

export function matchesGlob(name: string, glob: string): boolean {
  return name === glob || matches([...name], glob.match(TOKEN) ?? []);
}

export function isAllBelow(path: string): boolean {
  return segments(path).at(-1) === ALL_BELOW;
}

/** The names in a path, below its root. `..` stays: what it means depends on the links before it. */
export function segments(path: string): string[] {
  const names = path.slice(parse(path).root.length).split(sep === "/" ? "/" : /[\\/]/);
  return names.filter((name) => name !== "" && name !== ".");
}

export class Globber {
  #entriesLeft = MAX_ENTRIES;
  #matchesLeft = MAX_MATCHES;
  readonly #isLate: () => boolean;

  constructor(isLate: () => boolean) {
    this.#isLate = isLate;
  }

  async expand(pattern: string): Promise<string[]> {
    const parts = segments(pattern);
    const wantsAllBelow = isAllBelow(pattern) && parts.pop();
    let found = [parse(pattern).root.slice(0, -1)];
    for (const part of parts) {
      const next: string[] = [];
      for (const folder of found) {
        this.#spend();
        const names = isGlob(part) ? await this.#names(folder + sep, part) : [part];
        for (const name of names) next.push(folder + sep + name);
      }
      if (next.length === 0) return [];
      found = next.map(checkedLength);
    }
    if (wantsAllBelow) return this.#counted(await this.#allBelow(found));
    const present = await Promise.all(found.map((path) => lstat(path).catch(() => undefined)));
    return this.#counted(found.filter((_, index) => present[index]));
  }

  /** Links inside are listed, not followed: deleting a folder does not follow them either. */
  async #allBelow(folders: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const folder of folders) {
      for await (const entry of await opendir(folder + sep).catch(() => [])) {
        this.#spend();
        const path = checkedLength(folder + sep + entry.name);
        found.push(path);
        if (entry.isDirectory()) folders.push(path);
      }
      if (found.length > this.#matchesLeft) throw new CannotList();
    }
    return found.sort();
  }

  #counted(matches: string[]): string[] {
    if (matches.length > this.#matchesLeft) throw new CannotList();
    this.#matchesLeft -= matches.length;
    return matches;
  }

  async #names(folder: string, glob: string): Promise<string[]> {
    const tokens = glob.match(TOKEN) ?? [];
    const names: string[] = [];
    for await (const { name } of await opendir(folder).catch(() => [])) {
      this.#spend();
      const hidden = name.startsWith(".") && !glob.startsWith(".");
      if (name === glob || (!hidden && matches([...name], tokens))) names.push(name);
    }
    return names.sort();
  }

  #spend(): void {
    if (--this.#entriesLeft < 0 || this.#isLate()) throw new CannotList();
  }
}

function checkedLength(path: string): string {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new CannotList();
  return path;
}

/** Goes back only to the last star, so that no pattern takes exponential time as a regular expression would. */
function matches(letters: string[], tokens: string[]): boolean {
  let [at, next, star, starAt] = [0, 0, -1, 0];
  while (at < letters.length) {
    const token = tokens[next];
    if (token === "*") [star, starAt] = [next++, at];
    else if (token !== undefined && accepts(token, letters[at] as string)) [at, next] = [at + 1, next + 1];
    else if (star >= 0) [at, next] = [++starAt, star + 1];
    else return false;
  }
  return tokens.slice(next).every((token) => token === "*");
}

function accepts(token: string, letter: string): boolean {
  if (token.length < 3) return token === "?" || token === letter;
  const negated = /^.[!^]/.test(token);
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gsu)];
  return ranges.some(([, from = "", to = from]) => from <= letter && letter <= to) !== negated;
}
