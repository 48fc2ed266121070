"""Putting a query together from a scope and other optional conditions."""

from schemas.quality import Scope


class Values(list[object]):
    """A query's parameters."""

    def place(self, value: object) -> str:
        self.append(value)
        return f"${len(self)}"

    def within(self, scope: Scope, driver: str = "r.driver") -> str:
        """A condition on the rows `r`, whose driver's number is `driver`."""
        conditions = []
        if scope.units is not None and len(scope.units) == 1:
            conditions.append(f"r.unit = {self.place(scope.units[0])}")
        elif scope.units is not None:
            conditions.append(f"r.unit = ANY({self.place(scope.units)})")
        if scope.group is not None:
            conditions.append(f"r.unit IN (SELECT unit FROM devices WHERE group_name = {self.place(scope.group)})")
        if scope.driver is not None:
            number = f"(SELECT number FROM drivers WHERE id = {self.place(scope.driver)})"
            conditions.append(f"r.unit IN (SELECT unit FROM driver_shifts WHERE driver = {number})")
            conditions.append(f"{driver} = {number}")
        if scope.shift_ms is not None:
            shift = f"SELECT driver FROM driver_shifts WHERE unit = r.unit AND since = {self.place(scope.shift_ms)}"
            conditions.append(f"{driver} = ({shift})")
        return " AND ".join(conditions) or "true"
