// What is being looked at. It lives in the address, so that it can be bookmarked and Back works.

const NAMES = ["after", "asset", "span", "until", "page", "offer", "statement"];

export function view() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(NAMES.map((name) => [name, given.get(name) || null]));
}

export function linkTo(changes) {
  const fields = Object.entries({ ...view(), offer: null, statement: null, ...changes }).filter(
    ([, value]) => value != null,
  );
  return `#${new URLSearchParams(fields).toString().replaceAll("%3A", ":")}`;
}

export const linkToAsset = (asset) => linkTo({ asset, until: null, page: null });

export function go(link) {
  location.hash = link;
}
