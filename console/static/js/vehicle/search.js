// Fields that find vehicles by id, name, plate or driver.

import { get, noneIfMissing, path } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { t } from "../core/words.js";
import { iconButton } from "../ui/buttons.js";
import { picker } from "../ui/picker.js";

/** The search leaves out revoked devices, which are still found by their exact id. */
async function find(q) {
  const { items } = await get("/map/vehicles", { q, limit: 10 });
  const exact = !items.length && /^[^/.]/.test(q) && (await get(path`/devices/${q}`).catch(noneIfMissing));
  return exact ? [exact] : items;
}

export function vehiclePicker(onPick, label = t("vehicle.search")) {
  return picker({
    label,
    placeholder: t("vehicle.search"),
    find,
    describe: (vehicle) => [joined(vehicle.id, vehicle.name), joined(vehicle.plate, vehicle.driver)],
    onPick,
  });
}

/** A type of field. What is typed and not picked is taken as an id. */
export function oneVehicle(spec, value) {
  const { element, input } = vehiclePicker((vehicle) => vehicle.id, spec.label ?? t(`field.${spec.name}`));
  input.value = value ?? "";
  return { control: element, target: input, read: () => input.value.trim() || null };
}

/** A type of field. Ids pasted from a spreadsheet's column or row are all added. */
export function severalVehicles(spec, values) {
  const ids = new Set(values);
  const chips = h("div.row");
  const change = (act) => {
    act();
    fill(
      chips,
      [...ids].map((id) =>
        h(
          "span.chip",
          id,
          iconButton("close", t("remove", { name: id }), () => change(() => ids.delete(id))),
        ),
      ),
    );
    input.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const { element, input } = vehiclePicker(
    ({ id }) => change(() => ids.add(id)),
    spec.label ?? t(`field.${spec.name}`),
  );
  input.addEventListener("paste", (event) => {
    const pasted = event.clipboardData
      .getData("text")
      .split(/[\t\r\n]+/)
      .map((id) => id.trim())
      .filter(Boolean);
    if (pasted.length < 2) return;
    event.preventDefault();
    change(() => pasted.forEach((id) => ids.add(id)));
  });
  change(() => {});
  // In a form, what is typed and not picked is taken as an id too. A filter waits for the pick.
  const read = () => [...new Set([...ids, input.form && input.value.trim()])].filter(Boolean);
  return { control: h("div.stack.tight", element, chips), target: input, read };
}
