"use strict";
// Everything from the daemon enters the page as a text node, never as markup.

const find = (selector, within = document) => within.querySelector(selector);

function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value || value === 0) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

// As in element("p.soft", {title: "..."}, "text"). The attributes may be left out.
function element(kind, ...rest) {
  const [tag, ...classes] = kind.split(".");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  return furnish(document.createElement(tag), { class: classes.join(" "), ...attributes }, rest);
}

function shape(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Only what has changed is touched, so that a finger, the focus or a selection stays where it is.
function patch(parent, children) {
  const wanted = [...furnish(document.createDocumentFragment(), {}, children).childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((fresh, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.nodeType !== Node.TEXT_NODE) patchElement(old, fresh);
    else if (old.data !== fresh.data) old.data = fresh.data;
  });
}

function patchElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (fresh.picture) old.show(fresh.picture);
  else patch(old, [...fresh.childNodes]);
}

const here = () => Object.fromEntries(new URLSearchParams(location.search));

// Addresses differ only in their query, so a proxy can put the page under any path.
function address(query) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "./";
}

// A proxy answers for an edged that is down, with a page of its own.
const isFromEdged = ({ ok, status, headers }) =>
  ok || (![502, 504].includes(status) && /^text\/plain/.test(headers.get("Content-Type")));

const link = (kind, query, ...children) => element(kind, { href: address(query) }, ...children);

// A browser that forbids storage throws at the very mention of it.
function recall(storage, key) {
  try {
    return window[storage].getItem(`edged ${location.pathname} ${key}`) ?? "";
  } catch {
    return "";
  }
}

function remember(storage, key, value) {
  try {
    window[storage].setItem(`edged ${location.pathname} ${key}`, value);
  } catch {
    /* asked again */
  }
}
