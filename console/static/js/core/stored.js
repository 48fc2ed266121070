// Preferences of this browser. Where storage is forbidden they are just not kept.

export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`rastro.${name}`));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`rastro.${name}`, JSON.stringify(value));
  } catch {
    // Forbidden or full.
  }
}
