// Finding where to go: a place by its name, address or keywords, or coordinates.

import { get } from "../core/api.js";
import { joined } from "../core/dom.js";
import { coordinates } from "../core/format.js";
import { t } from "../core/words.js";
import { picker } from "../ui/picker.js";

export const destinationName = (where) => where && (where.name ?? where.address ?? coordinates(where));
export const fromPlace = ({ id, name, address, lat, lon }) => ({ place_id: id, name, address, lat, lon });

function typedPoint(text) {
  const [, lat, lon] = text.match(/^(-?\d+\.\d+)[,; ]+(-?\d+\.\d+)$/)?.map(Number) ?? [];
  return Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

/** `query` gives more of the search: a `category`, and the `lat` and `lon` to be near. */
export function destinationPicker(onPick, query = () => ({})) {
  return picker({
    label: t("field.destination"),
    placeholder: t("dispatch.search"),
    find: async (q) => (typedPoint(q) ? [typedPoint(q)] : (await get("/places", { q, limit: 12, ...query() })).items),
    findsWithNoText: () => Boolean(query().category),
    describe: (place) => [destinationName(place), joined(place.address, place.category)],
    onPick(place) {
      onPick(fromPlace(place));
      return destinationName(place);
    },
  });
}

/** A type of field. */
export function destinationField(_, stored) {
  let chosen = stored ?? null;
  const { element, input } = destinationPicker((where) => {
    chosen = where;
    input.setCustomValidity("");
  });
  input.value = destinationName(chosen) ?? "";
  input.addEventListener("input", () => {
    chosen = null;
    input.setCustomValidity(input.value.trim() ? t("dispatch.pick_one") : "");
  });
  return { control: element, target: input, read: () => chosen };
}
