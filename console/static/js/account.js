// One's own account: the password, open sessions and API tokens.

import { sessions, tokens } from "./admin/access.js";
import { get, put } from "./core/api.js";
import { fill, h, joined } from "./core/dom.js";
import { may, person } from "./core/session.js";
import { t, term } from "./core/words.js";
import { button } from "./ui/buttons.js";
import { form } from "./ui/form.js";
import { card } from "./ui/parts.js";
import { toast } from "./ui/toast.js";

async function passwordForm(changed) {
  const session = await get("/session");
  const secret = (name, label, autocomplete) => ({ name, label, type: "password", required: true, autocomplete });
  const specs = [
    session.needs_current_password && { ...secret("current", t("account.current"), "current-password"), wide: true },
    secret("password", t("account.new"), "new-password"),
    secret("again", t("account.again"), "new-password"),
  ];
  const submit = async ({ again, ...values }) => {
    if (again !== values.password) throw new Error(t("account.differ"));
    await put("/session/password", values);
    toast(t("account.changed"));
    await changed();
  };
  return [
    !session.has_password && h("p.notice", t("account.no_password")),
    form({ specs, label: t("account.set"), submit }),
  ];
}

export async function accountPage({ scope, root, signOut }) {
  const password = h("div.padded.stack");
  const own = { user_id: person.user_id };
  const lists = [sessions(scope, own), may("watch") && tokens(scope, own)];
  const changed = async () => {
    fill(password, await passwordForm(changed));
    for (const list of lists) list.reload?.();
  };
  fill(password, await passwordForm(changed));
  const head = h(
    "div.row.spread",
    h("h1", joined(person.name, term("role", person.role))),
    button(t("sign_out"), signOut),
  );
  fill(root, h("div.page.narrow.stack", head, card(t("field.password"), null, password), lists));
}
