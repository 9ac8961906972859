/** Where the paths of a `file` verdict really lead. */

import { readlink, realpath } from "node:fs/promises";
import { dirname, isAbsolute, join, parse, resolve, sep } from "node:path";
import { CannotList, Globber, isAllBelow, isGlob, segments } from "./glob.ts";

const MAX_LINK_HOPS = 40;

/** All that each glob or link stands for. One that cannot be listed whole and in time maps to nothing, which blocks. */
export async function followLinks(paths: string[], isLate: () => boolean): Promise<Record<string, string[]>> {
  const globber = new Globber(isLate);
  const links: [string, string[]][] = [];
  for (const path of paths) {
    try {
      if (isLate()) throw new CannotList();
      const matches = isGlob(path) ? await globber.expand(path) : [];
      const real = isAllBelow(path) ? [] : await Promise.all([path, ...matches].map(realPath));
      const found = new Set([...matches, ...real]);
      found.delete(resolve(path));
      if (found.size > 0) links.push([path, [...found]]);
    } catch (error) {
      if (!(error instanceof CannotList)) throw error;
      links.push([path, []]);
    }
  }
  return Object.fromEntries(links);
}

/** As the system would resolve it, also for a file that a write would create, or a link to one. */
export function realPath(path: string): Promise<string> {
  return realpath(path).catch(() => walk(path));
}

async function walk(path: string): Promise<string> {
  let reached = parse(path).root;
  let hops = 0;
  let missing: string | undefined; // nothing below it needs looking up
  const ahead = segments(path).reverse();
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    const next = name === ".." ? dirname(reached) : join(reached, name);
    if (missing && next.length < missing.length) missing = undefined;
    const notALink = ({ code }: NodeJS.ErrnoException) => {
      if (code === "ENOENT" || code === "ENOTDIR") missing = next;
      return undefined;
    };
    const target = hops < MAX_LINK_HOPS && !missing ? await readlink(next).catch(notALink) : undefined;
    if (target === undefined) {
      reached = next;
      continue;
    }
    hops++;
    if (isAbsolute(target)) reached = parse(target).root || sep;
    ahead.push(...segments(target).reverse());
  }
  return reached;
}
